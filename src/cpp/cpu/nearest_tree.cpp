// Nearest particles from a k-d tree that is built afresh each time: the method for few dimensions.
//
// A node is skipped unless the pair (distance to its box, its least id) could enter the shortlist.
// No particle in the node has a nearer pair, so the search is exact, and counting the id keeps it
// fast when many particles coincide.
#include <array>

#include "cpu/nearest_method.hpp"

namespace pyopso {
namespace {

constexpr std::size_t kLeaf = 2 * kBlock;

class NearestTree final : public NearestMethod {
 public:
  NearestTree(NearestShape shape, const NearestKernels& kernels, Threads& threads)
      : shape_(shape),
        kernels_(kernels),
        threads_(threads),
        order_(shape.particles),
        blocks_(shape.blocks() * kBlock * shape.dim),
        shortlists_(static_cast<std::size_t>(threads.limit())),
        search_loop_(interruptible_loop(static_cast<double>(40 * shape.dim * (shape.others + 1)))) {
    for (std::size_t id = 0; id < shape.particles; ++id) {
      order_[id].id = static_cast<std::uint32_t>(id);
    }
    lay_out();
    boxes_.resize(nodes_.size() * 2 * shape.dim);
  }

  void answer(const NearestQuery& query) override {
    for (Level& level : levels_) {
      threads_.run(level.loop, level.count, [&](std::size_t begin, std::size_t end, int) {
        for (std::size_t i = begin; i < end; ++i) build(query.positions, level.first + i);
      });
    }
    // In the tree's order, one search finds in the cache what the one before it used.
    threads_.run(search_loop_, order_.size(), [&](std::size_t begin, std::size_t end, int thread) {
      Shortlist& nearest = shortlists_[static_cast<std::size_t>(thread)];
      for (std::size_t place = begin; place < end; ++place) {
        const std::size_t id = order_[place].id;
        if (id < query.first || id >= query.first + query.count) continue;
        nearest.reset(shape_.others);
        search(nodes_.front(), query.positions + id * shape_.dim, id, nearest);
        write_guide(query, id, nearest);
      }
    });
  }

 private:
  struct Node {
    std::size_t begin;  // Its particles' places in `order_`.
    std::size_t end;
    std::size_t left = 0;  // The right child follows the left one. Zero in a leaf.
    std::uint32_t least_id = 0;
  };

  // Nodes of one depth, which can be built side by side.
  struct Level {
    std::size_t first;
    std::size_t count;
    Loop loop;
  };

  // The tree's shape depends on the number of particles alone. Leaves start on a block.
  void lay_out() {
    nodes_.push_back({0, shape_.particles});
    for (std::size_t first = 0; first < nodes_.size(); first += levels_.back().count) {
      const std::size_t count = nodes_.size() - first;
      const auto size = static_cast<double>(nodes_[first].end - nodes_[first].begin);
      levels_.push_back({first, count, interruptible_loop(15.0 * size)});
      for (std::size_t index = first; index < first + count; ++index) {
        const Node node = nodes_[index];
        const std::size_t leaves = (node.end - node.begin + kLeaf - 1) / kLeaf;
        if (leaves == 1) continue;
        const std::size_t middle = node.begin + leaves / 2 * kLeaf;
        nodes_[index].left = nodes_.size();
        nodes_.push_back({node.begin, middle});
        nodes_.push_back({middle, node.end});
      }
    }
  }

  // Fits a node's box, then splits its particles along the longest side or packs them as a leaf.
  void build(const double* positions, std::size_t index) {
    const std::size_t dim = shape_.dim;
    Node& node = nodes_[index];
    double* low = &boxes_[index * 2 * dim];
    double* high = low + dim;
    std::fill_n(low, dim, kInfinity);
    std::fill_n(high, dim, -kInfinity);
    node.least_id = order_[node.begin].id;
    for (std::size_t place = node.begin; place < node.end; ++place) {
      node.least_id = std::min(node.least_id, order_[place].id);
      const double* row = positions + order_[place].id * dim;
      for (std::size_t j = 0; j < dim; ++j) {
        low[j] = least(low[j], row[j]);
        high[j] = greatest(high[j], row[j]);
        if (node.left == 0) blocks_[(place / kBlock * dim + j) * kBlock + place % kBlock] = row[j];
      }
    }
    if (node.left == 0) return;
    std::size_t longest = 0;
    for (std::size_t j = 1; j < dim; ++j) {
      if (high[j] - low[j] > high[longest] - low[longest]) longest = j;
    }
    // Where every distance underflows to zero, only a split by id lets searches skip nodes.
    const bool coincide = square(high[longest] - low[longest]) == 0.0;
    for (std::size_t place = node.begin; place < node.end; ++place) {
      order_[place].distance = coincide ? 0.0 : positions[order_[place].id * dim + longest];
    }
    Neighbor* order = order_.data();
    std::nth_element(order + node.begin, order + nodes_[node.left].end, order + node.end,
                     NearerFirst{});
  }

  [[nodiscard]] Neighbor nearest_possible(std::size_t index, const double* row) const {
    const double* low = &boxes_[index * 2 * shape_.dim];
    const double* high = low + shape_.dim;
    double sum = 0.0;
    for (std::size_t j = 0; j < shape_.dim; ++j) {
      sum = add_squared_gap(sum, clamp(row[j], low[j], high[j]), row[j]);
    }
    return {sum, nodes_[index].least_id};
  }

  // NOLINTNEXTLINE(misc-no-recursion): the tree is balanced, so under 32 deep
  void search(const Node& node, const double* row, std::size_t id, Shortlist& nearest) const {
    if (node.left == 0) {
      search_leaf(node, row, id, nearest);
      return;
    }
    const std::array<Neighbor, 2> bounds{nearest_possible(node.left, row),
                                         nearest_possible(node.left + 1, row)};
    const std::size_t closer = nearer(bounds[1], bounds[0]) ? 1 : 0;
    for (const std::size_t side : {closer, 1 - closer}) {
      if (!nearer(bounds[side], nearest.cutoff())) return;
      search(nodes_[node.left + side], row, id, nearest);
    }
  }

  void search_leaf(const Node& leaf, const double* row, std::size_t id, Shortlist& nearest) const {
    alignas(kCacheLine) std::array<double, kLeaf> distances{};
    for (std::size_t place = leaf.begin; place < leaf.end; place += kBlock) {
      kernels_.distances(&blocks_[place * shape_.dim], shape_.dim, &row, 1,
                         &distances[place - leaf.begin]);
    }
    for (std::size_t place = leaf.begin; place < leaf.end; ++place) {
      if (order_[place].id != id) nearest.offer({distances[place - leaf.begin], order_[place].id});
    }
  }

  NearestShape shape_;
  const NearestKernels& kernels_;
  Threads& threads_;
  std::vector<Node> nodes_;
  std::vector<Level> levels_;
  std::vector<double> boxes_;    // Each node's lower corner, then its upper one.
  std::vector<Neighbor> order_;  // The particles, each with its coordinate along the last split.
  LineVector<double> blocks_;    // Their positions, in that order.
  std::vector<Shortlist> shortlists_;
  Loop search_loop_;
};

}  // namespace

std::unique_ptr<NearestMethod> make_nearest_tree(NearestShape shape, const NearestKernels& kernels,
                                                 Threads& threads) {
  return std::make_unique<NearestTree>(shape, kernels, threads);
}

}  // namespace pyopso
