"""From configuration to a tracked run: settings, stages, caches, MLflow and DVC."""
