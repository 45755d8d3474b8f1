"""The `pianist` network: encoder, decoders, variance model and gains."""
