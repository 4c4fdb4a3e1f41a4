"""MLflow: the store, a run, the logged model and the saved views."""
