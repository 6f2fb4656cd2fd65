"""What the load is asked to do and how it is held to it: plan, reference, position law, gains, trips."""
