import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;

/** Finds the shortest routes in a small network. */
public class Routes {
  static class Edge {
    final String to;
    final int length;

    Edge(String to, int length) { this.to = to; this.length = length; }
  }

  private final Map<String, List<Edge>> edges = new HashMap<>();

  void connect(String from, String to, int length) {
    edges.computeIfAbsent(from, key -> new ArrayList<>()).add(new Edge(to, length));
  }

  Map<String, Integer> distances(String start) {
    Map<String, Integer> best = new java.util.TreeMap<>();
    PriorityQueue<Edge> open = new PriorityQueue<>((a, b) -> a.length - b.length);
    open.add(new Edge(start, 0));
    while (!open.isEmpty()) {
      Edge next = open.remove();
      if (best.putIfAbsent(next.to, next.length) != null) continue;
      for (Edge edge : edges.getOrDefault(next.to, new ArrayList<>())) {
        open.add(new Edge(edge.to, next.length + edge.length));
      }
    }
    return best;
  }

  public static void main(String[] args) {
    Routes routes = new Routes();
    routes.connect("harbour", "market", 4);
    routes.connect("market", "station", 3);
    routes.connect("harbour", "station", 9);
    System.out.println(routes.distances("harbour") + " " + args.length + " " + System.getenv("FLAVOUR"));
  }
}
