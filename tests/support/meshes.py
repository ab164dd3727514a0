"""The benchmarks' problems on meshes."""

from benchmarks.suite.field_problems import ball_obstacle as ball_obstacle
from benchmarks.suite.field_problems import signorini as signorini
from benchmarks.suite.mesh_problems import checkerboard as checkerboard
from benchmarks.suite.mesh_problems import diffusion as diffusion
from benchmarks.suite.mesh_problems import matrix_free as matrix_free
from benchmarks.suite.mesh_problems import shuffled as shuffled
from benchmarks.suite.mesh_problems import torsion as torsion
from benchmarks.suite.mesh_problems import triangulated as triangulated
