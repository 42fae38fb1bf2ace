"""The blocks' helpers: their base classes and inputs, the model on tensors, channel codes,
and the reports and given channels that connect a user's model to a sweep."""
