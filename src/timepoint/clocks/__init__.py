"""`sync`: the offset and the drift between the clocks of two devices that recorded one event."""
