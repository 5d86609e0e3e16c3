"""The public analyses, whose results give tables and figures. They lie above the reports."""
