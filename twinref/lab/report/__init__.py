"""What every report is made of: a page, figures, tables and a progress bar."""
