"""Problems written as terms."""
