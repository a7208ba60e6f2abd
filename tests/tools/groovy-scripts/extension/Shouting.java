public class Shouting {
    public static String shout(String self) {
        return self.toUpperCase() + "!";
    }
}
