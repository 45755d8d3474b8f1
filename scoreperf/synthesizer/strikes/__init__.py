"""What pianos that are modelled one strike at a time share: dampers and rendering. Private."""
