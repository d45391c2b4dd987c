// A plate's cross-section, with its long and its short sides tagged apart. Lengths in nm.
SetFactory("OpenCASCADE");
Rectangle(1) = {-20, -5, 0, 40, 10};
Mesh.MeshSizeMax = 2;
Physical Surface("particle", 1) = {1};
Physical Curve("faces", 1) = {1, 3};
Physical Curve("ends", 2) = {2, 4};
