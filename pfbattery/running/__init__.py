"""Run a case: its protocol on its model, with the results and checkpoints that follow."""
