"""The workspace: the audit trail, which is the record, and MLflow, which holds what it refers to."""
