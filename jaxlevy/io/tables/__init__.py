"""From text, workbooks and JSON to cells under headings, and from cells to numbers and dates."""
