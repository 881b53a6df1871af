# Several channels, with the shipped one-channel weights. Both sets come with aeon.
datasets: [BasicMotions, JapaneseVowels]
methods: [dtw, timepoint]
