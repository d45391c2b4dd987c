// A bar that reacts on one end, and so behaves as a slab of half-thickness 20. Lengths in nm.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 6, 6};
MeshSize{:} = 3;
MeshSize{PointsOf{Surface{2};}} = 1.2;
Physical Volume("particle", 1) = {1};
Physical Surface("end", 1) = {2};
