"""DTW and TimePoint behind one interface, with their features and alignments."""
