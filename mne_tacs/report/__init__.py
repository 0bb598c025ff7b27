"""The report: the assessment of a recording, its verdict, the methods text and the page."""
