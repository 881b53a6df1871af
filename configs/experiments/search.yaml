# Finding series of a pattern's class in a recording made of others, beside MASS.
task: search
datasets: [test]
min_length: 100
methods: [mass, dtw, timepoint]
