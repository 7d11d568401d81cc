"""Methods: what nodes send, and what the agent makes of it. `Method` says how to add one."""

from compressors.methods import examples, heads, local_model, summaries  # noqa: F401  (they register)
from compressors.methods.method import Method as Method
from compressors.methods.registry import MethodType as MethodType
from compressors.methods.registry import methods as methods
