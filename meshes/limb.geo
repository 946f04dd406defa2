// A limb along z: a tapering elliptic cylinder with four pad electrodes around z = 0. Lengths are in mm.
//     gmsh -3 limb.geo -setnumber size 3
// a and b are the half axes at z = 0, and both grow by the fraction `taper` from there to the upper end.
DefineConstant[ a = 50, b = 42, length = 120, taper = 0.12, width = 20, height = 20, size = 5 ];

// Four rings of eight arcs. The pads are every other patch of the band between the two inner rings.
level[] = {-length / 2, -height / 2, height / 2, length / 2};
ha = Asin(width / (2 * b));
hb = Asin(width / (2 * a));
ends[] = {-ha, ha, Pi / 2 - hb, Pi / 2 + hb, Pi - ha, Pi + ha, 3 * Pi / 2 - hb, 3 * Pi / 2 + hb, 2 * Pi - ha};
For ring In {0:3}
  o = 10 * ring;
  scale = 1 + taper * 2 * level[ring] / length;
  // Splines, since Gmsh cannot build an Ellipse arc that is symmetric about an axis.
  For k In {0:7}
    For n In {0:7}
      angle = ends[k] + n / 8 * (ends[k + 1] - ends[k]);
      Point(10 * (o + k + 1) + n) = {scale * a * Cos(angle), scale * b * Sin(angle), level[ring], size};
    EndFor
  EndFor
  For k In {1:8}
    Spline(o + k) = {10 * (o + k) : 10 * (o + k) + 7, 10 * (o + k % 8 + 1)};
  EndFor
EndFor

For band In {0:2}
  o = 10 * band;
  For k In {1:8}
    Line(100 + o + k) = {10 * (o + k), 10 * (o + 10 + k)};
  EndFor
  For k In {1:8}
    Curve Loop(o + k) = {o + k, 100 + o + k % 8 + 1, -(o + 10 + k), -(100 + o + k)};
    Surface(o + k) = {o + k};
  EndFor
EndFor
Curve Loop(41) = {1:8};
Plane Surface(41) = {41};
Curve Loop(42) = {31:38};
Plane Surface(42) = {42};
Surface Loop(1) = {1:8, 11:18, 21:28, 41, 42};
Volume(1) = {1};

Physical Surface("Right") = {11};
Physical Surface("Top") = {13};
Physical Surface("Left") = {15};
Physical Surface("Bottom") = {17};
Physical Volume("Body") = {1};
