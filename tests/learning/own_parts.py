"""A user's module, which tests copy into a working folder."""

import os
import signal

import lightning
import torch


class Counter(lightning.Callback):
    """Only looks. It fails unless every step shows it each layer's gradient."""

    n_steps = 0

    def on_before_optimizer_step(self, trainer, module, optimizer):
        assert trainer.global_step == self.n_steps
        assert all(weight.grad is not None for weight in module.parameters())
        self.n_steps += 1

    def on_train_epoch_end(self, trainer, module):
        module.log("steps seen (all)", float(self.n_steps))

    def state_dict(self):
        return {"n_steps": self.n_steps}

    def load_state_dict(self, state):
        self.n_steps = state["n_steps"]


class Shaker(lightning.Callback):
    def on_before_optimizer_step(self, trainer, module, optimizer):
        for weight in module.parameters():
            weight.grad += 0.01 * torch.randn_like(weight)


class Freezer(lightning.Callback):
    def on_before_optimizer_step(self, trainer, module, optimizer):
        module.model.weight_0.grad.zero_()


class Killer(lightning.Callback):
    def on_train_batch_end(self, trainer, module, *_):
        if os.environ.get("KILL_AT") == f"{module.phase.name} {trainer.global_step}":
            os.kill(os.getpid(), signal.SIGKILL)
