# Add your site's partition and account under default-resources. See docs/clusters.md.
executor: slurm
jobs: 100
cores: 8 # the most threads that one job may take
local-cores: 2
latency-wait: 60
retries: 2 # memory and run time grow with each attempt
default-resources:
  mem_mb: 1000
  runtime: 10
