"""The cross-modal GAN. Read `_recipe` first."""
