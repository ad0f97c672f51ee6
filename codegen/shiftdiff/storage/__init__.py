"""Tables as JSON and as literals, and files that are written whole or not at all."""

from .files import as_path, check_writable, replacing, reporting_write_errors
from .header_file import is_header, stored_in_header
from .python_text import literal_value, parse_expression, parse_module
from .table_file import as_table, load_table, module_literals, read_text, table_from_literals

__all__ = [
    "as_path",
    "as_table",
    "check_writable",
    "is_header",
    "literal_value",
    "load_table",
    "module_literals",
    "parse_expression",
    "parse_module",
    "read_text",
    "replacing",
    "reporting_write_errors",
    "stored_in_header",
    "table_from_literals",
]
