from xcool._xsuite.contexts import get_context
from xcool._xsuite.registration import register
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.profiles import *
from xcool.beam_elements.scattering import Scattering
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.model import ForceModel
from xcool.forces.parkhomchuk import Parkhomchuk
from xcool.forces.plasma import ElectronPlasma
from xcool.tabulation.force_table import ForceTable
register(Cooler, Scattering)
