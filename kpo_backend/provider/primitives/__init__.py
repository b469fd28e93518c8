"""The sampler and the estimator."""
