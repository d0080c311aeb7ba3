"""The checks that a model, risk measure or scenario rule must pass, and how they are run."""
