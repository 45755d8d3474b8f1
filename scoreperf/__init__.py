"""Play a piano score as a pianist would, and turn it into sound."""
