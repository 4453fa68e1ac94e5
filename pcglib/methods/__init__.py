"""The segmenters, each in a module named author-year; CycleNet, the default; and the steps that they share."""
