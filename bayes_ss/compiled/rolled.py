"""A Numba compiler that leaves loops as they are written.

The Kalman recursions state their own vector instructions. Unrolling and vectorising the short
loops around those makes them no quicker, and takes a third of the time to compile them.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LowerForSize(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _RolledLowering(NativeLowering):
    _name = "bayes_ss_rolled_lowering"
    lowering_class = _LowerForSize


class RolledCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_RolledLowering if stage is NativeLowering else stage, description)
            for stage, description in manager.passes
        ]
        manager.finalize()
        return [manager]
