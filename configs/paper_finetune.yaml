# The paper's fine-tuning, on the partition's finetune sets only, so that the test sets stay unseen.
# It needs the archive: set UCR_ROOT, or let aeon download the sets.
seed_everything: 0
model:
  init_from: ["${runs}/paper_pretrain/latest/model.safetensors", paper]
  descriptor_loss:
    class_path: timepoint.training.MarginLoss
  learning_rate: 1.0e-4
  bfloat16: false
data:
  sets: finetune
  batch_size: 512
  num_workers: 4
  pairs:
    length: 512
    warp_variance: 0.5
    warp_smoothness: 1.0
    noise: 0
validation:
  sets: validation
  test_sets: test
trainer:
  accelerator: auto
  devices: 1
  max_steps: 153867  # the paper's 2,000 epochs, over these sets' 39,390 training series
  val_check_interval: 2000
