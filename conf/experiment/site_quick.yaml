# @package _global_
# A site, briefly trained and beside the simple references alone: to see it work, not to judge it.
defaults:
  - site
  - quick
  - _self_

trainer:
  max_steps: 200
  finetune_steps: 300
