"""From a run's rows and events to its metrics, its judged limits and its verdict."""
