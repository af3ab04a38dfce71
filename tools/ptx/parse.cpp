/* From the text of a .ptx file to kernels. Each is parsed when it is first launched. */
#include "mnemonics.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <unordered_map>

namespace ptx {
namespace {

struct source {
  std::string text;                      /* from after the kernel's name to its last brace */
  std::vector<std::string> launch_sized; /* the file's arrays of dynamic shared memory */
};

std::vector<std::string> split_tokens(const std::string &text) {
  const auto in_word = [](char c) { return std::isalnum(c) || (c && std::strchr("_%$.", c)); };
  std::vector<std::string> tokens;
  for (size_t start = 0, end = 1; start < text.size(); start = end++) {
    while (in_word(text[start]) && in_word(text[end]))
      end++;
    if (!std::isspace(text[start])) tokens.push_back(text.substr(start, end - start));
  }
  return tokens;
}

void read_file(const std::filesystem::path &path, std::map<std::string, source> *sources) {
  std::ifstream file(path);
  std::vector<std::string> launch_sized;
  source *open = nullptr;
  int64_t depth = 0;
  for (std::string line; std::getline(file, line);) {
    line = line.substr(0, line.find("//"));
    if (open) {
      open->text += line + "\n";
      depth +=
          std::count(line.begin(), line.end(), '{') - std::count(line.begin(), line.end(), '}');
      if (depth == 0 && line == "}") open = nullptr;
      continue;
    }
    const std::vector<std::string> tokens = split_tokens(line);
    const auto entry = std::find(tokens.begin(), tokens.end(), ".entry");
    if (entry != tokens.end())
      open = &((*sources)[entry[1]] = {"", launch_sized});
    else if (line.rfind(".extern .shared", 0) == 0)
      launch_sized.push_back(*(std::find(tokens.begin(), tokens.end(), "[") - 1));
  }
}

std::map<std::string, source> read_folder() {
  const char *const folder = std::getenv("GRAPHGP_PTX");
  if (!folder) stop("GRAPHGP_PTX is not set");
  std::map<std::string, source> sources;
  for (const auto &file : std::filesystem::directory_iterator(folder))
    if (file.path().extension() == ".ptx") read_file(file.path(), &sources);
  return sources;
}

class parser {
public:
  parser(const source &input, kernel *output) : tokens_(split_tokens(input.text)), out_(*output) {
    scopes_.push_back({{"_", {DISCARDED}},
                       {"%tid.x", {THREAD}},
                       {"%ntid.x", {THREADS}},
                       {"%ctaid.x", {BLOCK}},
                       {"%nctaid.x", {BLOCKS}},
                       {"%laneid", {LANE}},
                       {"%lanemask_lt", {LANES_BELOW}},
                       {"%lanemask_le", {LANES_UP_TO}},
                       {"%lanemask_ge", {LANES_FROM}},
                       {"WARP_SZ", {ZERO, WARP}}});
    /* They start at 0, so a kernel may not have static shared memory as well. */
    for (const std::string &name : input.launch_sized)
      scopes_.back()[name] = {};
  }

  void parse() {
    while (peek() != "{")
      if (take() == ".param") out_.parameters.push_back(declare(&out_.parameter_bytes));
    while (next_ < tokens_.size())
      statement();
    out_.code.push_back(read_mnemonic("ret"));
    resolve_jumps();
  }

private:
  const std::vector<std::string> tokens_;
  size_t next_ = 0;
  kernel &out_;
  std::vector<std::unordered_map<std::string, operand>> scopes_;
  std::map<std::string, uint32_t> labels_;
  std::map<std::string, std::vector<std::string>> target_lists_;
  std::vector<std::pair<size_t, std::string>> jumps_;

  const std::string &peek() const { return tokens_.at(next_); }
  const std::string &take() { return tokens_.at(next_++); }
  bool accept(const char *token) { return peek() == token && ++next_; }
  uint32_t take_count() { return static_cast<uint32_t>(std::stoul(take())); }

  /* A variable in a space of which `used` bytes are taken. Its name stands for its address. */
  extent declare(uint32_t *used) {
    uint32_t alignment = 1, bytes = 0;
    while (peek()[0] == '.') {
      if (!accept(".align"))
        bytes = std::max(bytes, read_type(take().substr(1)).bits / 8U);
      else if (const uint32_t stated = take_count(); bytes == 0) /* later, it is a pointer's */
        alignment = stated;
    }
    alignment = std::max(alignment, bytes);
    const uint32_t start = (*used + alignment - 1) / alignment * alignment;
    scopes_.back()[take()] = {ZERO, start};
    if (accept("[")) {
      bytes *= take_count();
      accept("]");
    }
    *used = start + bytes;
    return {start, bytes};
  }

  void declare_registers() {
    while (!accept(";")) {
      const std::string &name = take();
      if (name[0] == '.' || name == ",") continue;
      if (!accept("<")) {
        scopes_.back()[name] = {out_.registers++};
        continue;
      }
      for (uint32_t i = 0, count = take_count(); i < count; i++)
        scopes_.back()[name + std::to_string(i)] = {out_.registers++};
      accept(">");
    }
  }

  /* Floating-point constants are written as their bits, after 0f or 0d. */
  operand take_operand() {
    if (accept("-")) return {ZERO, -take_operand().constant};
    const std::string &word = take();
    if (word.size() > 2 && word[0] == '0' && std::strchr("fFdD", word[1]))
      return {ZERO, std::stoull(word.substr(2), nullptr, 16)};
    if (std::isdigit(word[0])) return {ZERO, std::stoull(word, nullptr, 0)};
    for (auto scope = scopes_.rbegin(); scope != scopes_.rend(); ++scope)
      if (const auto found = scope->find(word); found != scope->end()) return found->second;
    stop("unknown name " + word + " in " + out_.name);
  }

  void take_operands(instruction *in) {
    for (uint8_t count = 0; peek() != ";";) {
      if (peek() == "{" && in->op == opcode::mov) in->op = count ? opcode::pack : opcode::unpack;
      if (accept("|")) {
        in->second_result = take_operand().reg;
      } else if (accept("+")) {
        in->operands[count - 1].constant += take_operand().constant;
      } else if (accept("!")) {
        in->operand_negated = true;
      } else if (std::strchr("{}[],", peek()[0])) {
        take();
      } else if (count < std::size(in->operands)) {
        if (in->op == opcode::pack || in->op == opcode::unpack) in->width = count;
        in->operands[count++] = take_operand();
      } else {
        stop("too many operands in " + out_.text.back());
      }
    }
  }

  void take_instruction() {
    std::string &text = out_.text.emplace_back();
    for (size_t at = next_; tokens_.at(at) != ";"; at++)
      text += tokens_[at] + " ";
    const bool guarded = accept("@"), negated = guarded && accept("!");
    const uint32_t guard = guarded ? take_operand().reg : ZERO;
    instruction in = read_mnemonic(take());
    in.guard = guard;
    in.guard_negated = negated;
    in.line = static_cast<uint32_t>(out_.code.size());
    if (in.op == opcode::brx) {
      in.operands[0] = take_operand();
      accept(",");
    }
    if (in.op == opcode::bra || in.op == opcode::brx) jumps_.emplace_back(in.line, take());
    take_operands(&in);
    out_.cooperates |= in.op == opcode::bar || in.op == opcode::shfl || in.op == opcode::vote;
    out_.code.push_back(in);
  }

  void take_label() {
    const std::string &label = take();
    accept(":");
    labels_[label] = static_cast<uint32_t>(out_.code.size());
    if (!accept(".branchtargets")) return;
    do
      target_lists_[label].push_back(take());
    while (accept(","));
  }

  void skip_statement() {
    while (!accept(";"))
      take();
  }

  void statement() {
    if (accept(";")) return;
    if (accept("{"))
      scopes_.emplace_back();
    else if (accept("}"))
      scopes_.pop_back();
    else if (accept(".local"))
      declare(&out_.local_bytes);
    else if (accept(".shared"))
      declare(&out_.shared_bytes);
    else if (peek().rfind(".reg", 0) == 0)
      declare_registers();
    else if (accept(".pragma"))
      skip_statement();
    else if (tokens_.at(next_ + 1) == ":")
      take_label();
    else
      take_instruction();
  }

  /* The second operand becomes the target, or the number of a table of them. */
  void resolve_jumps() {
    for (const auto &[at, label] : jumps_) {
      instruction &jump = out_.code[at];
      jump.operands[1].constant =
          jump.op == opcode::bra ? labels_.at(label) : out_.jump_tables.size();
      if (jump.op == opcode::bra) continue;
      std::vector<uint32_t> &table = out_.jump_tables.emplace_back();
      for (const std::string &target : target_lists_.at(label))
        table.push_back(labels_.at(target));
    }
  }
};

} // namespace

const kernel &find_kernel(const std::string &name) {
  static const std::map<std::string, source> sources = read_folder();
  static std::map<std::string, kernel> kernels;
  if (sources.count(name) == 0) stop("there is no PTX for " + name);
  const auto [entry, fresh] = kernels.try_emplace(name);
  if (fresh) {
    entry->second.name = name;
    parser(sources.at(name), &entry->second).parse();
  }
  return entry->second;
}

} // namespace ptx
