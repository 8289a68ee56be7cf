"""What a table's cells say of its columns, where the headings leave it open."""
