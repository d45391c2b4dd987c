// An ellipse with no tagged facets, so that its whole boundary reacts. Lengths in nm.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 30, 15};
Mesh.MeshSizeMax = 2.5;
Physical Surface("particle", 1) = {1};
