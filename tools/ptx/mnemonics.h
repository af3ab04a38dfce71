/* Reads an instruction's name and modifiers, as in ld.global.v2.f64. */
#ifndef PTX_MNEMONICS_H
#define PTX_MNEMONICS_H

#include "program.h"

namespace ptx {

/* Of "f64" and the like; of any other word, one with no bits. */
type read_type(const std::string &word);

/* An instruction with no operands yet. */
instruction read_mnemonic(const std::string &mnemonic);

} // namespace ptx

#endif
