"""The thesis's two GANs in a form that learns in minutes on a CPU. Private."""
