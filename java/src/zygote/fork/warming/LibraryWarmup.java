package zygote.fork.warming;

import java.io.BufferedInputStream;
import java.io.BufferedReader;
import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.File;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Hashtable;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.LinkedList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import zygote.fork.repair.Directory;

/** Exercises strings, collections and readers. Each method returns a number only so that the work has a use. */
final class LibraryWarmup {
  private static final List<String> WORDS =
      List.of(
          "java.util.Map", "a", "", " padded\t", "META-INF/services/name", "caf\u00e9", "x\u2192y", "CONSTANT_1",
          "(Ljava/lang/String;I)V", "com.example.Main$1", "/usr/share/doc/../file.txt", "key=value", "12345");

  private static final List<Pattern> PATTERNS =
      List.of(
          Pattern.compile("([a-z]+\\.)*[A-Z]\\w*(\\$\\d+)?"),
          Pattern.compile("\\b(java|com)\\.[^.]+|\\s+|key=(.*?)e$"));

  /** The first formatter or calendar parses the tag of each of a thousand locales. Parsing loads none of their data. */
  private static final List<String> LANGUAGE_TAGS = List.of("de", "en-GB", "es-419", "sr-Latn-RS", "ca-ES-VALENCIA");

  private LibraryWarmup() {}

  static int run(int number) throws IOException {
    List<String> words = new ArrayList<>();
    int sum = 0;
    for (String word : WORDS) {
      sum += text(word);
      words.add(word + number % 7);
      words.add(word);
    }
    for (String tag : LANGUAGE_TAGS) {
      sum += Locale.forLanguageTag(tag).hashCode();
    }
    // Keys of several classes keep the compiler from assuming one.
    List<Object> keys = new ArrayList<>(words);
    keys.addAll(List.of(number, (long) number, String.class, List.of(number), new Object(), Thread.State.NEW));
    sum += map(new HashMap<>(), keys) + map(new LinkedHashMap<>(), keys) + map(new ConcurrentHashMap<>(), keys);
    sum += map(new WeakHashMap<>(), keys) + map(new IdentityHashMap<>(), keys) + map(new Hashtable<>(), keys);
    sum += collection(new ArrayList<>(), keys) + collection(new LinkedList<>(), keys);
    sum += collection(new HashSet<>(), keys) + collection(new LinkedHashSet<>(), keys);
    sum += collection(new ArrayDeque<>(), keys) + map(new TreeMap<>(), words);
    return sum + read(String.join("\n", words).getBytes(StandardCharsets.UTF_8));
  }

  private static int text(String word) {
    StringBuilder built = new StringBuilder(word.trim().replace('.', '/')).append(word.length()).append('c');
    built.append(word, 0, word.length() / 2).append((Object) word.toLowerCase(Locale.ROOT)).setLength(2);
    int sum = word.indexOf('/') + word.lastIndexOf('.') + word.indexOf("lang") + word.lastIndexOf("a");
    for (char letter : word.toCharArray()) {
      sum += Character.isJavaIdentifierPart(letter) || Character.isWhitespace(letter) ? Character.digit(letter, 10) : 0;
      sum += Character.isUpperCase(letter) || Character.isLetterOrDigit(letter) ? built.append(letter).length() : 0;
    }
    sum += word.startsWith("java.") || word.endsWith(".txt") || word.equalsIgnoreCase("A") ? 1 : 0;
    sum += word.substring(word.length() / 2).concat(word).hashCode() + word.replace("/", "::").split("/").length;
    sum += new String(word.getBytes(StandardCharsets.UTF_8), StandardCharsets.UTF_8).compareTo(built.toString());
    sum += new String(word.toCharArray()).toUpperCase(Locale.ROOT).length();
    for (Pattern pattern : PATTERNS) {
      sum += pattern.matcher(word).matches() || pattern.matcher(word).find() ? 1 : 0;
    }
    sum += word.regionMatches(true, 0, "meta-inf/", 0, 9) || word.contains("..") ? 1 : 0;
    sum += new File("/", word).getName().length();
    if (word.chars().allMatch(letter -> letter < 0x80)) {
      Path path = Directory.NIO.getPath("/", word).resolve("name").normalize();
      sum += path.getFileName().toString().length() + path.getParent().hashCode() + path.getNameCount();
    }
    return sum;
  }

  private static <K> int map(Map<K, Object> map, List<? extends K> keys) {
    int sum = 0;
    for (K key : keys) {
      sum += map.get(key) == null && !map.containsKey(key) ? Objects.hashCode(map.put(key, key)) : 0;
      sum += map.putIfAbsent(key, key) == map.computeIfAbsent(key, absent -> absent) ? 1 : 0;
    }
    for (Map.Entry<K, Object> entry : map.entrySet()) {
      sum += Objects.equals(entry.getKey(), entry.getValue()) ? 1 : 0;
    }
    for (K key : new ArrayList<>(map.keySet())) {
      sum += map.values().iterator().hasNext() && map.remove(key) != null ? 1 : 0;
    }
    return sum;
  }

  private static int collection(Collection<Object> items, List<Object> keys) {
    int sum = 0;
    for (Object key : keys) {
      sum += items.contains(key) || items.add(key) ? items.size() : 0;
    }
    items.addAll(Arrays.asList(keys.toArray(new Object[0])));
    for (Object item : Collections.unmodifiableCollection(items)) {
      sum += Optional.of(item).map(Object::hashCode).orElse(0);
    }
    Stream<String> names = items.stream().filter(String.class::isInstance).map(Object::toString);
    return sum + names.collect(Collectors.toList()).size();
  }

  private static int read(byte[] bytes) throws IOException {
    int sum = 0;
    InputStreamReader decoder = new InputStreamReader(new ByteArrayInputStream(bytes), StandardCharsets.UTF_8);
    BufferedReader lines = new BufferedReader(decoder, 256);
    for (String line = lines.readLine(); line != null; line = lines.readLine()) {
      sum += line.length();
    }
    DataInputStream data = new DataInputStream(new BufferedInputStream(new ByteArrayInputStream(bytes), 64));
    while (data.available() >= 7) {
      sum += data.readInt() + data.readUnsignedShort() + data.readByte();
    }
    return sum;
  }
}
