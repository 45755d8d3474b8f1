# accelerate launch --config_file examples/multi_gpu.yaml -m scoreperf.train RECIPE ...
# Several processes have been run only on CPUs; this file has never met a GPU.
compute_environment: LOCAL_MACHINE
distributed_type: MULTI_GPU
num_machines: 1
num_processes: 2
gpu_ids: all
mixed_precision: bf16
machine_rank: 0
main_training_function: main
rdzv_backend: static
same_network: true
use_cpu: false
