"""Files and data frames to models; study files; bundled examples."""
