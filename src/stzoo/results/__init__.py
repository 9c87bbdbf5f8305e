"""What a fit returns: its self-description, its storage, and summaries of its draws."""
