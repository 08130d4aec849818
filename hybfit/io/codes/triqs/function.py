"""FORWARDING STUB."""

from hybfit.io.codes.triqs import Function as Function
from hybfit.io.codes.triqs import MESH_AXES as MESH_AXES
from hybfit.io.codes.triqs import Mesh as Mesh
from hybfit.io.codes.triqs import as_part as as_part
from hybfit.io.codes.triqs import check_shapes as check_shapes
from hybfit.io.codes.triqs import common_mesh as common_mesh
