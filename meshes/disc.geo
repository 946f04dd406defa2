// A disc with four electrodes on its axes. Lengths are in mm.
//     gmsh -2 disc.geo -setnumber radius 40
DefineConstant[ radius = 58, width = 16, size = 2 ];

// An electrode ends width / 2 from its middle, like one given by position_mm and width_mm.
half = 2 * Asin(width / (4 * radius));

Point(9) = {0, 0, 0, size};
For k In {0:3}
  Point(2 * k + 1) = {radius * Cos(k * Pi / 2 - half), radius * Sin(k * Pi / 2 - half), 0, size};
  Point(2 * k + 2) = {radius * Cos(k * Pi / 2 + half), radius * Sin(k * Pi / 2 + half), 0, size};
EndFor
For k In {1:8}
  Circle(k) = {k, 9, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

Physical Curve("Right") = {1};
Physical Curve("Top") = {3};
Physical Curve("Left") = {5};
Physical Curve("Bottom") = {7};
Physical Surface("Body") = {1};
