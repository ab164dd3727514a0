"""Steps for problems on meshes, whose factors are costly."""
