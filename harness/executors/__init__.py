"""Where trials run: in this process, or in actors under Ray Tune."""
