// What the parts of the cooler's kernel share. xobjects declares CoolerData before any of them.
#ifndef XCOOL_COOLER_FIELDS_H
#define XCOOL_COOLER_FIELDS_H

#include "xcool/_xsuite/common.h"

#define COOLER(NAME) CoolerData_get__##NAME(el)

enum { XCOOL_OFF, XCOOL_TABLE, XCOOL_BINARY_COLLISION, XCOOL_PARKHOMCHUK };

// F⊥/v⊥ and F∥/v∥, in (eV/m)/(m/s).
typedef struct { double across, along; } XcoolFriction;
// D along v⊥, across v⊥ and B, and along B; then D⊥∥/(v⊥v∥), v⊥ (∇·D)⊥ and (∇·D)∥/v∥.
typedef struct { double radial, tangential, along, mixed, drift_across, drift_along; } XcoolDiffusion;
typedef struct { double x, y, z; } XcoolVector;

#endif
