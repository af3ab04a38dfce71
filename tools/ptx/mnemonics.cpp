#include "mnemonics.h"

#include <cstring>
#include <map>
#include <set>
#include <sstream>

namespace ptx {
namespace {

template <class T>
using names_of = std::map<std::string, T>;

const names_of<opcode> OPCODES = {
    {"mov", opcode::mov},          {"add", opcode::add},     {"sub", opcode::sub},
    {"mul", opcode::mul},          {"mad", opcode::mad},     {"fma", opcode::fma},
    {"div", opcode::div},          {"rem", opcode::rem},     {"neg", opcode::neg},
    {"abs", opcode::abs},          {"min", opcode::min},     {"max", opcode::max},
    {"sqrt", opcode::sqrt},        {"rsqrt", opcode::rsqrt}, {"rcp", opcode::rcp},
    {"ex2", opcode::ex2},          {"and", opcode::bit_and}, {"or", opcode::bit_or},
    {"xor", opcode::bit_xor},      {"not", opcode::bit_not}, {"shl", opcode::shl},
    {"shr", opcode::shr},          {"shf", opcode::shf},     {"popc", opcode::popc},
    {"clz", opcode::clz},          {"brev", opcode::brev},   {"bmsk", opcode::bmsk},
    {"bfi", opcode::bfi},          {"bfe", opcode::bfe},     {"prmt", opcode::prmt},
    {"selp", opcode::selp},        {"setp", opcode::setp},   {"cvt", opcode::cvt},
    {"cvta", opcode::cvta},        {"ld", opcode::ld},       {"st", opcode::st},
    {"atom", opcode::atom},        {"bra", opcode::bra},     {"brx", opcode::brx},
    {"ret", opcode::exit},         {"exit", opcode::exit},   {"bar", opcode::bar},
    {"shfl", opcode::shfl},        {"vote", opcode::vote},   {"membar", opcode::nothing},
    {"nanosleep", opcode::nothing}};

const names_of<form> FORMS = {
    {"hi", form::high},    {"wide", form::wide}, {"to", form::to_space},    {"min", form::minimum},
    {"up", form::up},      {"down", form::down}, {"bfly", form::butterfly}, {"idx", form::indexed},
    {"all", form::all},    {"any", form::any},   {"ballot", form::ballot},  {"warp", form::warp},
    {"red", form::reduce}, {"r", form::right}};

const names_of<form> COMPARISONS = {{"eq", form::equal},    {"ne", form::unequal},
                                    {"lt", form::less},     {"le", form::at_most},
                                    {"gt", form::greater},  {"ge", form::at_least},
                                    {"num", form::ordered}, {"nan", form::unordered}};

const names_of<space> SPACES = {{"global", space::global},
                                {"local", space::local},
                                {"shared", space::shared},
                                {"param", space::param}};

const names_of<rounding> ROUNDINGS = {{"rn", rounding::nearest},
                                      {"rm", rounding::down},
                                      {"rni", rounding::to_integer},
                                      {"rmi", rounding::to_integer_down},
                                      {"rzi", rounding::to_integer_inward}};

/* Defaults, hints, and licences to be less exact, which the interpreter does not take up. */
const std::set<std::string> WITHOUT_EFFECT = {"lo",  "l",  "add", "clamp", "sync",   "uni",
                                              "cta", "gl", "gpu", "nc",    "approx", "ftz"};

template <class T>
bool look_up(const names_of<T> &names, const std::string &word, T *found) {
  const auto entry = names.find(word);
  if (entry != names.end()) *found = entry->second;
  return entry != names.end();
}

bool apply_modifier(const std::string &word, instruction *in) {
  if (const type found = read_type(word); found.bits > 0) {
    (in->result.bits > 0 ? in->source : in->result) = found;
  } else if (in->op == opcode::setp) {
    const bool unordered_too = word.size() == 3 && word[2] == 'u';
    in->true_if_nan = unordered_too || word == "nan";
    return look_up(COMPARISONS, unordered_too ? word.substr(0, 2) : word, &in->variant);
  } else if (word == "v2" || word == "v4") {
    in->width = word == "v2" ? 2 : 4;
  } else if (word == "volatile" || word == "relaxed") {
    in->synchronises = true;
  } else if (word == "sat" && in->op == opcode::cvt) {
    in->saturates = true;
  } else if (word == "wrap" && in->op == opcode::shf) {
    in->wraps = true;
  } else {
    return look_up(FORMS, word, &in->variant) || look_up(SPACES, word, &in->memory) ||
           look_up(ROUNDINGS, word, &in->round) || WITHOUT_EFFECT.count(word) > 0 ||
           (word == "or" && in->op == opcode::bar);
  }
  return true;
}

} // namespace

type read_type(const std::string &word) {
  if (word == "pred") return {'p', 1};
  if (word.size() < 2 || !std::strchr("busf", word[0]) || !std::isdigit(word[1])) return {};
  return {word[0], static_cast<uint8_t>(std::stoi(word.substr(1)))};
}

instruction read_mnemonic(const std::string &mnemonic) {
  std::istringstream words(mnemonic);
  std::string word;
  instruction in;
  bool known = std::getline(words, word, '.') && look_up(OPCODES, word, &in.op);
  while (known && std::getline(words, word, '.'))
    known = apply_modifier(word, &in);
  const bool may_round = in.op == opcode::cvt ? in.round != rounding::down
                                              : in.op == opcode::fma && in.result.bits == 32;
  if (!known || (in.round != rounding::nearest && !may_round)) stop("unknown: " + mnemonic);
  if (in.op == opcode::atom) in.synchronises = true;
  return in;
}

} // namespace ptx
