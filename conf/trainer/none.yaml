# With experiment=site: the pretrained policy as it is. A week of history is enough.
defaults:
  - site
  - _self_

finetune_steps: 0
