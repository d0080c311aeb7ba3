"""The workspace: MLflow runs and registered versions."""
