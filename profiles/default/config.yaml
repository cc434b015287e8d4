# Always applied, and it overrides --profile key by key: keep resources out of it.
rerun-incomplete: true
# The workflow holds a lock of its own, which a killed run does not leave behind.
nolock: true
# The default scheduler starts a solver for each choice of jobs, and gains nothing here.
scheduler: greedy
