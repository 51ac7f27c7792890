"""Reading a user's function as a program, by calling it with stand-ins for numbers.

`_record` follows every branch, and `_path` watches one call. The function runs as a copy
(`_copies`), which sees `_substitutes` for numpy, math and some builtins. Those work on
`_stand_ins`. Nothing of the user's, or of any library, is changed.
"""

from ._record import keys_of_one_call, read_system

__all__ = ["keys_of_one_call", "read_system"]
