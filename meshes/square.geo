// A square with an electrode in the middle of each side. Lengths are in mm.
//     gmsh -2 square.geo -setnumber size 1
DefineConstant[ side = 100, width = 15, size = 2 ];

a = side / 2;
w = width / 2;

// Anticlockwise, each side has its first corner and the two ends of its electrode.
For k In {0:3}
  c = Round(Cos(k * Pi / 2));
  s = Round(Sin(k * Pi / 2));
  Point(3 * k + 1) = {a * c + a * s, a * s - a * c, 0, size};
  Point(3 * k + 2) = {a * c + w * s, a * s - w * c, 0, size};
  Point(3 * k + 3) = {a * c - w * s, a * s + w * c, 0, size};
EndFor
For k In {1:12}
  Line(k) = {k, k % 12 + 1};
EndFor
Curve Loop(1) = {1:12};
Plane Surface(1) = {1};

Physical Curve("Right") = {2};
Physical Curve("Top") = {5};
Physical Curve("Left") = {8};
Physical Curve("Bottom") = {11};
Physical Surface("Body") = {1};
