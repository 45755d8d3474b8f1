"""One Accelerate loop, and a recipe for each model. Private."""
